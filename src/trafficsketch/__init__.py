"""Network traffic monitoring with linear sketches.

The public Python interface is `trafficsketch.sketches`. Every other module serves the
`trafficsketch` command and may change in any release.
"""
