"""One module for each command, with its options above its function.

Help, completion and `audit` load all of these, and must not wait for NumPy. So a command calls the public API as
`ddcbc_verify.name`, which loads on first use, and imports anything else that is heavy when it runs.
"""
