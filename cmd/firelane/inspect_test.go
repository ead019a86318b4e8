package main

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

const recordedCaptures = "../../control/internal/learn/testdata/"

func runInspect(input []byte, args ...string) (output, diagnostics string, err error) {
	var out, errOut strings.Builder
	root := newRootCommand()
	root.SetArgs(append([]string{"inspect", "--config", "/nonexistent"}, args...))
	root.SetIn(bytes.NewReader(input))
	root.SetOut(&out)
	root.SetErr(&errOut)
	err = root.Execute()
	return out.String(), errOut.String(), err
}

func TestInspectPrintsTheRecordedRows(t *testing.T) {
	want, err := os.ReadFile(recordedCaptures + "many-ues.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	got, diagnostics, err := runInspect(nil, recordedCaptures+"many-ues.pcap.gz", "--json")
	gotLines, wantLines := strings.Split(strings.TrimSpace(got), "\n"), strings.Split(strings.TrimSpace(string(want)), "\n")
	if err != nil || diagnostics != "" || len(gotLines) != len(wantLines) {
		t.Fatalf("%d rows, %q, %v", len(gotLines), diagnostics, err)
	}
	for i := range wantLines {
		var gotRow, wantRow qos.Bearer
		if json.Unmarshal([]byte(gotLines[i]), &gotRow) != nil || json.Unmarshal([]byte(wantLines[i]), &wantRow) != nil || gotRow != wantRow {
			t.Errorf("got %s\nwant %s", gotLines[i], wantLines[i])
		}
	}
}

func TestInspectForPeople(t *testing.T) {
	capture, err := os.ReadFile(recordedCaptures + "one-ue-life.pcap.gz")
	if err != nil {
		t.Fatal(err)
	}
	output, diagnostics, err := runInspect(capture[:len(capture)-4], "-", "--all")
	table := strings.Join(strings.Fields(output), " ")
	if err != nil || !strings.Contains(diagnostics, "warning: the capture is cut off") ||
		!strings.Contains(table, "internet 6 1 2 ended up 10.200.0.1 14686 GBR 64kbit, MBR 64kbit, APN-AMBR 10Mbit 16 1600 0 - down 10.200.0.12") {
		t.Errorf("%v\n%s%s", err, output, diagnostics)
	}
	if _, _, err := runInspect(nil, "inspect.go"); err == nil || !strings.HasPrefix(err.Error(), "inspect.go: it is not a capture") {
		t.Errorf("a file that is no capture: %v", err)
	}
	if _, _, err := runInspect(capture, "-", "--role", "mme"); err == nil || !strings.Contains(err.Error(), "not a role") {
		t.Errorf("an unknown role: %v", err)
	}
}
