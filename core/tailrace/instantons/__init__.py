"""The most likely path to an event (Grafke and Vanden-Eijnden 2019).

Inside this package an action is a *cost*: minus the log of a path's density, with the noise as
strong as the model says. Only a result multiplies it by epsilon. A *margin* is the signed distance
of the observable from the event's level, which is positive once the event has happened.
"""
