package main

import "testing"

func TestALeakIsToldFromAWarmUp(t *testing.T) {
	for name, test := range map[string]struct {
		value func(round int) float64
		leaks bool
	}{
		"a warm-up":     {func(round int) float64 { return float64(100 + 10*min(round, 90)) }, false},
		"a steady leak": {func(round int) float64 { return float64(200 + round) }, true},
	} {
		samples := make([]sample, 300)
		for round := range samples {
			for index := range gauges {
				samples[round][index] = test.value(round)
			}
		}
		for _, f := range levelling(samples) {
			if f.Missed() != test.leaks {
				t.Errorf("%s: %s", name, f)
			}
		}
	}
}
