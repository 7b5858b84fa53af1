"""Weights at the information limit: the score of the detected population, learned from its events.

Any weight w makes an estimator (3/N) sum of w m. With the D of `weights.base`, the threshold term s
of `response.threshold_term`, and brackets for a mean over the events, it has

    response = <2w - Dw + w s>            variance on one axis = 3 <w^2> / N

Write w = c.B in a basis of functions B. Then the response is c.b and <w^2> is c^T G c, where

    G = <B B^T>            b = <2B - DB + B s>

The information of one event is (c.b)^2 / (c^T G c). By the Cauchy-Schwarz inequality it is largest
when G c = b. So the best weight follows from two sums over the events, and their density is never
estimated. No event's place on the sky enters, so the learning cannot make a dipole.

==============  ========  ==================================================================
Module          Pass      Job
==============  ========  ==================================================================
`arguments`     first     The four bounded variables on which w depends
`basis`                   Products of Chebyshev polynomials in those
`folds`                   Two halves of the catalogue, so that no event trains its own weight
`learning`      second    Sums G and b, and solves for c
`score`         third     The learned w, as `Weights`
==============  ========  ==================================================================
"""
