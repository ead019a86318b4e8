package qos_test

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

func TestParseRate(t *testing.T) {
	for text, want := range map[string]qos.Rate{
		"30Mbit": 30e6, "30 mbit/s": 30e6, "30MBIT": 30e6, "1.5Gbit": 1.5e9, "128kbps": 128e3,
		"50": 50, " 10M ": 10e6, "0": 0, "400Gb/s": 400e9, "010kbit": 10e3,
	} {
		if got, err := qos.ParseRate(text); err != nil || got != want {
			t.Errorf("ParseRate(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for text, cause := range map[string]string{
		"fast": "not a rate", "-1Mbit": "not a rate", "": "not a rate", "1,5Mbit": "not a rate", "30Mibit": "not a rate",
		"30MB/s": "bytes", "30MBps": "bytes", "0.5bit": "whole", "11Tbit": "highest", "99999999999999999999Tbit": "highest",
	} {
		if _, err := qos.ParseRate(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("ParseRate(%q) = %v; want an error with %q", text, err, cause)
		}
	}
}

func TestRateReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rate := qos.Rate(rapid.Uint64Max(uint64(qos.MaxRate)).Draw(t, "rate"))
		if got, err := qos.ParseRate(rate.String()); err != nil || got != rate {
			t.Fatalf("%d printed as %s read back as %d, %v", rate, rate, got, err)
		}
	})
}

func FuzzParseRate(f *testing.F) {
	f.Add("1.5 Gbit/s")
	f.Fuzz(func(t *testing.T, text string) {
		rate, err := qos.ParseRate(text)
		if err != nil {
			return
		}
		if again, err := qos.ParseRate(rate.String()); err != nil || again != rate {
			t.Fatalf("%q gave %d, which read back as %d, %v", text, rate, again, err)
		}
	})
}

func TestParseDSCP(t *testing.T) {
	for text, want := range map[string]qos.DSCP{"ef": 46, "AF41": 34, "cs5": 40, "27": 27, "0x2e": 46, "BE": 0} {
		if got, err := qos.ParseDSCP(text); err != nil || got != want {
			t.Errorf("ParseDSCP(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"64", "AF44", "-1", ""} {
		if _, err := qos.ParseDSCP(text); err == nil {
			t.Errorf("ParseDSCP(%q) was accepted", text)
		}
	}
}

func FuzzParseDSCP(f *testing.F) {
	for dscp := range qos.DSCP(64) {
		f.Add(dscp.String())
	}
	f.Fuzz(func(t *testing.T, text string) {
		dscp, err := qos.ParseDSCP(text)
		if err != nil {
			return
		}
		if again, err := qos.ParseDSCP(dscp.String()); dscp > 63 || err != nil || again != dscp {
			t.Fatalf("%q gave %d, which read back as %d, %v", text, dscp, again, err)
		}
	})
}

func TestClasses(t *testing.T) {
	classes := qos.StandardClasses()
	if classes.Of(200) != classes.Of(9) {
		t.Error("an undefined QCI is not treated as 9")
	}
	for qci, class := range classes {
		if class.GBR != class.Lane.Reserved() {
			t.Errorf("QCI %d: GBR is %v in lane %s", qci, class.GBR, class.Lane)
		}
	}
	const ms = time.Millisecond
	want := [qos.Lanes]time.Duration{60 * ms, 75 * ms, 50 * ms, 100 * ms, 200 * ms, 100 * ms, 300 * ms, 300 * ms}
	if got := classes.DelayBudgets(); got != want {
		t.Errorf("delay budgets are %v, want %v", got, want)
	}
}
