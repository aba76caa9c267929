"""Locks cores without a shared reference onto one carrier frequency and one slot grid."""
