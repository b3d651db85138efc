defaults: [common, _self_]
reader: noisecov.data.readers.read_files
imu: null                     # file of gyroscope and accelerometer readings
position: null                # file of position fixes
odometry: null                # file of the odometry sensor's poses
loops: null                   # file of loop closures
groundtruth: null             # file of true poses
odometry_extrinsic: null      # the odometry sensor in the IMU's frame: [x, y, z, qx, qy, qz, qw]
lever_arm: null               # the antenna in the IMU's frame: [x, y, z]
