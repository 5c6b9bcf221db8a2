# Snakemake looks for this file here, and applies it to every run, beside any cluster profile.
rerun-incomplete: true  # after a kill, the same command finishes the work
nolock: true            # the build takes a lock that cannot go stale instead
keep-going: true        # one run that stops short does not hold up the others
keep-incomplete: true   # outputs appear whole, so a failure need not cost its group the good ones
show-failed-logs: true
scheduler: greedy       # hundreds of short jobs gain nothing from an optimal schedule
