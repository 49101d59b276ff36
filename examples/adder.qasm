// Adds a = 5 to b = 6 in the Fourier basis, so every shot reads total = 11.
OPENQASM 2.0;
include "qelib1.inc";

gate fourier w, x, y, z {
  h z; cu1(pi/2) y, z; cu1(pi/4) x, z; cu1(pi/8) w, z;
  h y; cu1(pi/2) x, y; cu1(pi/4) w, y;
  h x; cu1(pi/2) w, x;
  h w;
}

gate unfourier w, x, y, z {
  h w;
  cu1(-pi/2) w, x; h x;
  cu1(-pi/4) w, y; cu1(-pi/2) x, y; h y;
  cu1(-pi/8) w, z; cu1(-pi/4) x, z; cu1(-pi/2) y, z; h z;
}

qreg a[4];
qreg b[4];
creg total[4];

x a[0]; x a[2];
x b[1]; x b[2];

fourier b[0], b[1], b[2], b[3];
cu1(pi) a[0], b[0]; cu1(pi/2) a[0], b[1]; cu1(pi/4) a[0], b[2]; cu1(pi/8) a[0], b[3];
cu1(pi) a[1], b[1]; cu1(pi/2) a[1], b[2]; cu1(pi/4) a[1], b[3];
cu1(pi) a[2], b[2]; cu1(pi/2) a[2], b[3];
cu1(pi) a[3], b[3];
unfourier b[0], b[1], b[2], b[3];

measure b -> total;
