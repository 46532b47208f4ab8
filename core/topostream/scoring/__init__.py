"""Scores, their explanations, and incidents. docs/results/scores.md describes the method.

A sample goes through these modules in order, and `step` is the loop that takes it there:

inputs      readings become standard values; counters become rates
dynamics, stuck, readout, cycle     each predicts a channel, and leaves an error
novelty, burst                      each judges all channels together
ladder      averages each error over many time scales, against limits that `limits` learns
            from the `peaks` of healthy errors, and that `doubts` widens
isolation   finds the channel behind a broken relation
conditions  holds a faulty channel out of learning; `settling` lets a lasting change settle
advice      silences what the operator has said is no fault
explanation, expectation            the point
incidents, drift                    the incident, and the rate of wear
"""
