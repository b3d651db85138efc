# The paper's heads. Each source takes isotropic, diagonal, cholesky or fixed.
gyro: isotropic
accel: isotropic
gyro_bias: isotropic
accel_bias: isotropic
position: diagonal
odometry: diagonal
loops: fixed                  # psi: any other head learns it, starting from data.loop_std
groundtruth: fixed

freeze: []                    # sources that keep their initial values
bounds:                       # on each covariance's eigenvalues; for one source: +head.bounds.gyro={min_std:1e-4}
  min_std: 1.0e-9
  max_std: 1.0e+6
  max_condition: null
