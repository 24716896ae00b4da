# Every figure of the paper's one-dimensional study, under its label there, and two runs with μ = 1.
dataset: sine
sine:
  runs:
    # First-order operator. With λ > 0 an error pushes the function away from its target.
    fo1: {roots: &first [-0.001, -0.999], lam: 1000, cell_tau: 0.1, epochs: 100}
    fo2: {roots: *first, lam: 10000, cell_tau: 0.1, epochs: 10000}
    fo2a: {roots: *first, lam: 0.5, cell_tau: 1000, epochs: 1}
    # Negative λ, then the accelerated step.
    fo3: {roots: *first, lam: -10, cell_tau: 0.1, epochs: 10}
    fo4: {roots: *first, lam: -10, cell_tau: 1, epochs: 10}
    fo5: {roots: *first, lam: -3, cell_tau: 1, epochs: 10}
    # High dissipation, θ = 10.
    fo6: {roots: [-0.001, -9.999], lam: 100000, cell_tau: 0.1, epochs: 15000}
    fo7: {roots: [-0.001, -9.999], lam: -0.1, cell_tau: 0.1, epochs: 5}

    # Second-order operator.
    so1: {roots: &second [-1.0e-8, -0.6, -0.65, -0.74999999], lam: 50, cell_tau: 0.1, epochs: 200}
    so2: {roots: *second, lam: 10, cell_tau: 0.1, epochs: 5}
    so3: {roots: *second, lam: 10, cell_tau: 1, epochs: 5}
    # The paper gives only θ = 10 here: these are the roots above with the fast ones ten times faster.
    so4: {roots: &fast [-1.0e-8, -6, -6.5, -7.49999999], lam: 0.006, cell_tau: 1, epochs: 5}

    # Initial conditions.
    IC1: {roots: *first, lam: -3, cell_tau: 1, epochs: 10, initial: [10, -90]}
    IC2: {roots: *second, lam: 10, cell_tau: 1, epochs: 5, initial: [-123, 22, 45, -10]}

    # The second input function.
    newinput: {signal: cosine, tau: 0.01, roots: *second, lam: 30, cell_tau: 0.1, epochs: 5}
    newinput2: {signal: cosine, tau: 0.01, roots: *second, lam: 5, cell_tau: 1, epochs: 5}

    # From here on the paper names no roots or λ. Supervision switched off: long and short memory.
    NoSup_long: {roots: *fast, lam: 0.006, cell_tau: 1, epochs: 3, free_epochs: 10}
    NoSup_short: {roots: [-0.01, -6, -6.5, -7.49], lam: 0.006, cell_tau: 1, epochs: 3, free_epochs: 10}

    # Shuffled data.
    rand1: {roots: *second, lam: 10, cell_tau: 1, epochs: 3, shuffle: once}
    rand2: {roots: *second, lam: 10, cell_tau: 1, epochs: 5, shuffle: every_epoch}

    # μ = 1 pulls the function toward 0. The first run is fo5 but for μ.
    mu_first: {alpha: [0.999, 1], theta: 1, mu: 1, lam: -3, cell_tau: 1, epochs: 10}
    mu_second: {alpha: [0.006, 6.001, 1], theta: 10, mu: 1, lam: 0.01, cell_tau: 1, epochs: 5}
