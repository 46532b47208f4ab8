"""Scores, their explanations, and incidents. docs/scores.md describes the method.

A sample goes through these modules in order, and `step` is the loop that takes it there:

inputs      readings become standard values; counters become rates
dynamics, stuck, readout, cycle     each predicts a channel, and leaves an error
novelty, burst                      each judges all channels together
ladder      averages each error over many time scales, against limits that `limits` learns
isolation   finds the channel behind a broken relation
conditions  holds a faulty channel out of learning, and lets a lasting change settle
explanation, incidents, drift       the point, the incident, and the rate of wear
"""
