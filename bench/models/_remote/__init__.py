"""What all providers share: the call itself, retries, rate limits and the meaning of a failure.

A provider subclasses `RemoteModel`: it writes a request's body, and reads the reply. No module here
imports a client library, which is slow, before the model starts.
"""
