import signal

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and the tests that press it would then run for hours.
signal.signal(signal.SIGINT, signal.default_int_handler)
