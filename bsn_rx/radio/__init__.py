"""Radios, through gr-uhd and gr-soapy, and the live core that runs on one."""
