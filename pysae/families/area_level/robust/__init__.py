"""Robust area-level fits: Sinha and Rao's estimating equations, as Warnholz extended them.

With s^2 = diag(V) and z = s psi((y - X b) / s) for Huber's psi, they are

    X' V^-1 z = 0,    z' V^-1 V_k V^-1 z = K tr(V^-1 V_k),

and a robust form of Henderson's equation for the random effects.
"""
