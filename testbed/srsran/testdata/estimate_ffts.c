// Preloaded into srsRAN. At start-up it has FFTW time many ways to compute each transform, which
// takes minutes under emulation. Given no time for that, FFTW picks one by estimate.

// Weak, because the programs that start srsRAN have no FFTW.
void fftwf_set_timelimit(double seconds) __attribute__((weak));

__attribute__((constructor)) static void estimate_ffts(void)
{
	if (fftwf_set_timelimit)
		fftwf_set_timelimit(0);
}
