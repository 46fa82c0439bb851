"""What all providers share: retries, rate limits and the meaning of a failed call.

A provider builds a request, and gives `Retrier.call` a function that sends it once. That function
returns the reply or raises `CallFailed`, which `failures` and `network` make from what went wrong.
Only `network` imports an HTTP library, so a provider imports that in `start`.
"""
