package sense

import "testing"

func TestOnlyAConfirmedCapacityIsPassedSlowly(t *testing.T) {
	r := rateControl{min: mbit, max: 30 * mbit, rate: 30 * mbit, admissible: newHysteresis(30 * mbit)}
	want := func(when string, growth, admissible float64) {
		t.Helper()
		if got := r.growth(0.005); got != growth || r.admissible.value != admissible {
			t.Errorf("%s, the rate grows by %g and admission counts on %g, want %g and %g", when, got, r.admissible.value, growth, admissible)
		}
	}
	r.setMeasured(1, 12*mbit, true)
	want("after one measurement", unconfirmedGrowth, 30*mbit)
	r.setMeasured(1.2, 12*mbit, false)
	want("after another of the same queue", unconfirmedGrowth, 30*mbit)
	r.setMeasured(1.5, 12*mbit, true)
	want("after one of a second queue", slowestGrowth, 12*mbit)
	r.setMeasured(9, 5*mbit, true)
	want("after a stall", unconfirmedGrowth, 12*mbit)
	r.rate = 12 * mbit
	want("back at the confirmed capacity", slowestGrowth, 12*mbit)
}
