package script

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/proto/capture"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Checkpoint is what a recorded capture's MME knew after a frame.
type Checkpoint struct {
	AfterFrame int `json:"after_frame"`
	What       string
	Bearers    []qos.Bearer
}

// Recorded returns the frames of "one-ue-life" or "many-ues", and their checkpoints. The last is at the end.
func Recorded(t testing.TB, testdata, name string) (frames [][]byte, checkpoints []Checkpoint) {
	t.Helper()
	for _, frame := range ReadCapture(t, filepath.Join(testdata, name+".pcap.gz")) {
		frames = append(frames, frame.Data)
	}
	end := Checkpoint{AfterFrame: len(frames), What: "the end"}
	if name == "many-ues" {
		end.Bearers = readLines[qos.Bearer](t, filepath.Join(testdata, name+".jsonl"))
	} else {
		checkpoints = readLines[Checkpoint](t, filepath.Join(testdata, name+".checkpoints.jsonl"))
	}
	return frames, append(checkpoints, end)
}

// ReadCapture returns all the frames of a file.
func ReadCapture(t testing.TB, path string) (frames []capture.Frame) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err == nil {
		err = capture.Read(bytes.NewReader(data), func(frame capture.Frame) {
			frame.Data = bytes.Clone(frame.Data)
			frames = append(frames, frame)
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	return frames
}

func readLines[Row any](t testing.TB, path string) (rows []Row) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(data) {
		rows = append(rows, *new(Row))
		if err := json.Unmarshal(line, &rows[len(rows)-1]); err != nil {
			t.Fatal(err)
		}
	}
	return rows
}

// Difference describes how two sets of rows differ, or returns "".
func Difference(got, want []qos.Bearer) (text string) {
	byUplink := func(a, b qos.Bearer) int {
		return cmp.Or(a.Uplink.Address.Compare(b.Uplink.Address), cmp.Compare(a.Uplink.TEID, b.Uplink.TEID))
	}
	got, want = slices.SortedFunc(slices.Values(got), byUplink), slices.SortedFunc(slices.Values(want), byUplink)
	if slices.Equal(got, want) {
		return ""
	}
	for _, side := range []struct {
		name         string
		rows, others []qos.Bearer
	}{{"unwanted", got, want}, {"missing", want, got}} {
		for _, row := range side.rows[:min(len(side.rows), 50)] {
			if !slices.Contains(side.others, row) {
				encoded, _ := json.Marshal(row) // plain data always encodes
				text += fmt.Sprintf("\n%8s %s", side.name, encoded)
			}
		}
	}
	return fmt.Sprintf("%d rows, want %d%s", len(got), len(want), text)
}
