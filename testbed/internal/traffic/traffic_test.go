package traffic

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

func TestReportTellsWhatBecameOfEachPacket(t *testing.T) {
	var meter Meter
	var sent [][]byte
	flow := &Flow{Rate: qos.Mbit, Packet: make([]byte, 125), Send: func(packet []byte) error {
		sent = append(sent, slices.Clone(packet))
		if len(sent) == 6 {
			return errors.New("the buffer is full")
		}
		return nil
	}}
	meter.register(flow)
	start := time.Now()
	for range 6 {
		flow.sendOne()
	}
	arrive := func(sequence int, delay time.Duration, dscp qos.DSCP) {
		if !meter.Observe(sent[sequence], time.Unix(0, flow.records[sequence].sent).Add(delay), dscp) {
			t.Errorf("packet %d was not recognised", sequence)
		}
	}
	arrive(0, 1*time.Millisecond, qos.EF)
	arrive(2, 2*time.Millisecond, qos.EF)
	arrive(1, 3*time.Millisecond, qos.EF)
	arrive(1, 4*time.Millisecond, qos.EF)
	arrive(4, 200*time.Second, qos.AF41)
	if meter.Observe(make([]byte, 125), start, 0) {
		t.Error("a stranger's packet was counted")
	}

	window := Window{start, start.Add(100 * time.Second)}
	report := window.Report(flow)
	for name, pair := range map[string][2]float64{
		"sent":       {float64(report.Sent), 6},
		"lost":       {float64(report.Lost), 2},
		"refused":    {float64(report.Refused), 1},
		"reordered":  {float64(report.Reordered), 1},
		"duplicated": {float64(report.Duplicated), 1},
		"offered":    {report.Offered, 60},
		"rate":       {report.Rate, 30},
		"marked EF":  {report.Marked(qos.EF), 75},
		"median":     {report.Delay(50), 2},
		"p98":        {report.Delay(98), 200_000},
	} {
		if !(math.Abs(pair[0]-pair[1]) < 1e-6) {
			t.Errorf("%s = %v, want %v", name, pair[0], pair[1])
		}
	}
	flow.Forget(window.To)
	meter.Observe(sent[3], start, 0)
	if report := window.Report(flow); report.Sent != 0 {
		t.Errorf("%d packets are left after Forget", report.Sent)
	}
}

func TestPacerDoesNotMakeUpForAStall(t *testing.T) {
	const stall = 300 * time.Millisecond
	var meter Meter
	var count int
	enough := make(chan struct{})
	flow := &Flow{Rate: qos.Mbit, Packet: make([]byte, 125), Send: func([]byte) error {
		switch count++; count {
		case 1:
			time.Sleep(stall)
		case 100:
			close(enough)
		}
		return nil
	}}
	start := time.Now()
	run := meter.Start(flow)
	<-enough
	took := time.Since(start)
	run.Stop()
	if least := stall + 90*flow.interval(); took < least {
		t.Errorf("100 packets took %s, want at least %s", took, least)
	}
	if meter.Stalled() < stall*9/10 {
		t.Errorf("a stall of %s was reported as %s", stall, meter.Stalled())
	}
}
