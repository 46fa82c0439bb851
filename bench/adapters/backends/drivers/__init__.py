"""What runs in the tool's own interpreter, where bench's dependencies may be absent.

Each module has `evaluate(settings, folder)`, as a third party's back end does. It may import the
tool, the standard library and `bench.core.errors`, and must suit Python 3.10.
"""
