"""The live page: `page` follows the run, `views` turn it into JSON, and `server` serves that."""
