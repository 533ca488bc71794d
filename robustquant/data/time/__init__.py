"""The one reading of time, for lags, smoothing, ``hac`` and the block bootstraps.

``labels`` turns what users write (``text``, ``numbers``, ``zones``) into dates or counts,
``calendars`` finds the periods in them, and ``axis`` decides which labels are the time.
"""
