"""Incidents: stretches of time in which a target gets too much, or is attacked.

`watch` has a `view_watch` for each view, and that has a `rule_watch` for each rule. A view's
windows are gathered into `slots`, and each slot becomes a `measurement`. In that, `attacks` and
`limits` look for targets, with the help of the view's `usual` traffic. What they find is a
`finding`, whose `match` comes from `narrowing`. A finding that no open incident explains opens an
`incident`, which is `tracked` until it has been quiet for its rule's hold.
"""
