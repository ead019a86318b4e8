package pcrf_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/firelane-lte/firelane/internal/lab"
)

// sent is every message that the PCRF has sent in these tests.
var sent messages

type messages struct {
	mu  sync.Mutex
	all [][]byte
}

func (m *messages) add(data []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.all = append(m.all, data)
}

// TestMain ends by having tshark decode all that was sent.
func TestMain(m *testing.M) {
	code := m.Run()
	if err := sent.check(); err != nil {
		fmt.Println("FAIL:", err)
		code = 1
	}
	os.Exit(code)
}

func (m *messages) check() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.all) == 0 {
		return nil
	}
	if _, err := exec.LookPath("tshark"); err != nil {
		fmt.Println("tshark is not installed, so what was sent is not decoded")
		return nil
	}
	const exportedPDU = layers.LinkType(252)
	var capture bytes.Buffer
	writer := pcapgo.NewWriter(&capture)
	err := writer.WriteFileHeader(1<<16, exportedPDU)
	for _, message := range m.all {
		frame := append([]byte("\x00\x0c\x00\x08diameter\x00\x00\x00\x00"), message...) // names the dissector
		err = errors.Join(err, writer.WritePacket(gopacket.CaptureInfo{CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	cmd := exec.Command("tshark", "-r", "-", "-T", "fields", "-e", "diameter.cmd.code", "-e", "diameter.Result-Code", "-e", "_ws.expert.message", "-e", "_ws.malformed")
	cmd.Stdin = &capture
	output, runErr := cmd.Output()
	decoded := 0
	for line := range strings.Lines(string(output)) {
		if fields := strings.Split(line, "\t"); fields[0] == "" || strings.TrimSpace(fields[2]+fields[3]) != "" {
			err = errors.Join(err, fmt.Errorf("tshark complains: %q", line))
		}
		decoded++
	}
	if fmt.Printf("tshark decoded %d of the %d messages sent\n", decoded, len(m.all)); decoded != len(m.all) {
		err = errors.Join(err, errors.New("some messages were not decoded"))
	}
	return errors.Join(err, runErr)
}

func tshark(t *testing.T, args ...string) string {
	output, err := exec.Command("tshark", args...).Output()
	if errors.Is(err, exec.ErrNotFound) {
		t.Skip("tshark is not installed")
	}
	lab.Must(t, err)
	return string(output)
}
