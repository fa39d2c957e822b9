sim: sim.f90
	gfortran -O2 -o sim sim.f90
