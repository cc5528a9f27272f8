"""The search for bends, steps, cycles and products that a linear model would miss.

Predicting well is not the aim. A term too weak to help prediction can still bias an estimate, while
a needless one adds only 1/n to the slope's variance. `search.find_terms` takes three steps:

1. Clear terms enter one by one, while their gain in the dose's and the outcome's regressions passes
   a bar. Each first competes with its rivals, and then has its cuts moved. One with a step grows
   by a factor, as in MARS (Friedman 1991), which finds decision trees.
2. Indices are pursued for the dose and the outcome apart, since one fitted to both would take in
   noise that they share. Step 1 then runs again, with them as columns.
3. Series of weak terms are judged together, and followed by step 1 once more.

benchmarks/results/search_rules.md measures what each rule buys.
"""
