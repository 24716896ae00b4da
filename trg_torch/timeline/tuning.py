class Tuning:
    iterations = 30
    per = 4
    dims = 48
    nodes = 4096
    sharp = 2
    most = 40
    margin = 0.5
    prior = staticmethod(lambda v, w: 0.0)
    c0 = 0.5
    b1 = 0.12
    b2 = 0.2
    a = 0.3
    qd = 0.5
    rounds = 2
    fine = 4
    floor = 0.02
    snap = 2
    q = 0.8
    shr = 0.1
    gam = 0
    ws = (4, 2, 1)
    lshr = 0.3
    lb = 0.12
    lob = 0.08
    hy = 0.5
    nrounds = 2
    subs = 1
    T = 1
    fpow = 1
    nq = 0.7
    allf = False
    fnodes = 8192
    pk = 15
    pw = 0.85
    pc = 2
    ps = 1
    fade = 20
    snap = 1
    allf = True
    lshr = 0.2
    sn = 1e-3
    us = 0.5
    um = 0.5
    top = 6
    dens = 0.5
    sure = 0.5
    st = 1
    like = 0.6
    pow = 2
    cr = 2
    cl = 0.02
    fade = 1
    ps = 0.8
    margin = 0.45
    allmoves = True
    nodes=3072; dims=32; fnodes=4096; seed=0; pow=4; st=.5; edge=.3; euc=0; cls=0
    keep=.7; lead=0; cls=.3
    keep=.5; lead=1; like=.8; a=.35
    a=.3; b2=.13
    bal=1
    beta=.5; kap=1.
    um=4; kap=.5
