"""The travelling wave equations  c U' = D U'' + f(U, U(z - c tau)),  z = x + c t,  as a boundary value problem."""
