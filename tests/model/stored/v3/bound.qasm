OPENQASM 3.0;
include "stdgates.inc";
const float theta = 0.7;
qubit[3] q;
cu(0.1, 0.2, 0.3, 0.4) q[0], q[2];
cu(theta, 0.2, 2 * theta, 0.4) q[2], q[1];
