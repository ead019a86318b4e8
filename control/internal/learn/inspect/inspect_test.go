package inspect_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/learn/inspect"
	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/proto/capture"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/wire"
)

const testdata = "../testdata"

func read(t *testing.T, file []byte, options inspect.Options) wire.Inspection {
	t.Helper()
	inspection, err := inspect.Read(bytes.NewReader(file), options)
	if err != nil {
		t.Fatal(err)
	}
	return inspection
}

func rows(inspection wire.Inspection) (rows []qos.Bearer) {
	for _, b := range inspection.Bearers {
		rows = append(rows, qos.Bearer{IMSI: b.IMSI, APN: b.APN, EBI: b.EBI, QCI: b.QCI, ARP: b.ARP, Uplink: b.Uplink.Leg, Downlink: b.Downlink.Leg})
	}
	return rows
}

func ethernet(frames [][]byte) []byte {
	return script.Pcap(layers.LinkTypeEthernet, time.Millisecond, frames)
}

func TestRecordedAtEveryCheckpoint(t *testing.T) {
	for _, name := range []string{"one-ue-life", "many-ues"} {
		frames, checkpoints := script.Recorded(t, testdata, name)
		for _, checkpoint := range checkpoints {
			inspection := read(t, ethernet(frames[:checkpoint.AfterFrame]), inspect.Options{})
			if difference := script.Difference(rows(inspection), checkpoint.Bearers); difference != "" || inspection.Warnings != nil {
				t.Errorf("%s, %s: %s %q", name, checkpoint.What, difference, inspection.Warnings)
			}
		}
	}
}

func TestThePGWRoleHasTheSameBearersOnS5(t *testing.T) {
	frames, checkpoints := script.Recorded(t, testdata, "many-ues")
	got, want := rows(read(t, ethernet(frames), inspect.Options{Role: qos.RolePGW})), checkpoints[0].Bearers
	if len(got) != len(want) {
		t.Fatalf("%d rows, want %d", len(got), len(want))
	}
	for i, b := range got {
		if b.Uplink.Address.String() != "127.0.0.7" || !b.Downlink.Valid() {
			t.Errorf("not on S5-U: %+v", b)
		}
		if b.Uplink.Tunnel, b.Downlink.Tunnel = want[i].Uplink.Tunnel, want[i].Downlink.Tunnel; b != want[i] {
			t.Errorf("got %+v, want %+v", b, want[i])
		}
	}
}

func pcapng(t testing.TB, link layers.LinkType, frames [][]byte) []byte {
	var file bytes.Buffer
	writer, err := pcapgo.NewNgWriter(&file, layers.LinkTypePPP)
	if err != nil {
		t.Fatal(err)
	}
	second, err := writer.AddInterface(pcapgo.NgInterface{LinkType: link})
	for _, frame := range frames {
		err = errors.Join(err, writer.WritePacket(gopacket.CaptureInfo{Timestamp: script.Start, CaptureLength: len(frame), Length: len(frame), InterfaceIndex: second}, frame))
	}
	if err = errors.Join(err, writer.Flush()); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func gzipped(data []byte) []byte {
	var file bytes.Buffer
	writer := gzip.NewWriter(&file)
	_, _ = writer.Write(data) // a buffer takes every write
	writer.Close()
	return file.Bytes()
}

func TestEveryFormatAndLink(t *testing.T) {
	frames, checkpoints := script.Recorded(t, testdata, "many-ues")
	for link, header := range map[layers.LinkType][]byte{
		layers.LinkTypeEthernet:  append(make([]byte, 12), 0x81, 0, 0, 5, 8, 0),
		layers.LinkTypeLinuxSLL:  append(make([]byte, 14), 8, 0),
		layers.LinkTypeLinuxSLL2: append([]byte{8, 0}, make([]byte, 18)...),
		layers.LinkTypeRaw:       nil,
		layers.LinkTypeIPv4:      nil,
		layers.LinkTypeNull:      {2, 0, 0, 0},
		layers.LinkTypeLoop:      {0, 0, 0, 2},
	} {
		var reframed [][]byte
		for _, frame := range frames {
			if binary.BigEndian.Uint16(frame[12:]) == uint16(layers.EthernetTypeIPv4) {
				reframed = append(reframed, slices.Concat(header, frame[14:]))
			}
		}
		plain, next := script.Pcap(link, 0, reframed), pcapng(t, link, reframed)
		for format, file := range map[string][]byte{"pcap": plain, "pcapng": next, "pcap.gz": gzipped(plain), "pcapng.gz": gzipped(next)} {
			if difference := script.Difference(rows(read(t, file, inspect.Options{})), checkpoints[0].Bearers); difference != "" {
				t.Errorf("%s of link type %d: %s", format, link, difference)
			}
		}
	}
}

func TestBareS1AP(t *testing.T) {
	const headers = 62
	w := &script.Wire{}
	_, data := w.Subscriber(1)
	script.Connection{Link: w.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}.Attach(data)
	for i, frame := range w.Frames {
		w.Frames[i] = frame[headers:]
	}
	got := rows(read(t, script.Pcap(learn.LinkS1AP, 0, w.Frames), inspect.Options{}))
	if len(got) != 1 || got[0].IMSI != data.IMSI || got[0].Downlink.Tunnel != data.Downlink.Tunnel {
		t.Errorf("got %+v", got)
	}
}

func TestACutOffCaptureGivesWhatItHolds(t *testing.T) {
	frames, checkpoints := script.Recorded(t, testdata, "one-ue-life")
	whole, more := frames[:checkpoints[0].AfterFrame], frames[:checkpoints[0].AfterFrame+1]
	plain, zipped := ethernet(more), gzipped(ethernet(whole))
	for name, file := range map[string][]byte{
		"in a frame's header":    plain[:len(ethernet(whole))+7],
		"after a frame's header": plain[:len(ethernet(whole))+16],
		"in a frame":             plain[:len(plain)-1],
		"pcapng":                 pcapng(t, layers.LinkTypeEthernet, more)[:len(pcapng(t, layers.LinkTypeEthernet, whole))+40],
		"gzip":                   zipped[:len(zipped)-4],
	} {
		inspection := read(t, file, inspect.Options{})
		if difference := script.Difference(rows(inspection), checkpoints[0].Bearers); difference != "" {
			t.Errorf("%s: %s", name, difference)
		}
		if len(inspection.Warnings) != 1 || !strings.Contains(inspection.Warnings[0], "cut off after frame 166") {
			t.Errorf("%s: warnings: %q", name, inspection.Warnings)
		}
	}
}

func TestAShortSnapLengthIsNamed(t *testing.T) {
	const snapLength, firstFrame, keptLength = 96, 24 + 16, 24 + 8
	w := &script.Wire{}
	session, data := w.Subscriber(1)
	session.Create(data)
	file := ethernet(w.Frames)[:firstFrame+snapLength]
	binary.LittleEndian.PutUint32(file[keptLength:], snapLength)
	if warnings := read(t, file, inspect.Options{}).Warnings; len(warnings) != 2 || !strings.Contains(warnings[1], "only 96 bytes") {
		t.Errorf("warnings: %q", warnings)
	}
}

func TestWhatIsNoCaptureSaysSo(t *testing.T) {
	for _, file := range [][]byte{nil, []byte("x"), []byte("interface: s1u\n"), gzipped([]byte("interface: s1u\n")), {0x1f, 0x8b, 0}} {
		if _, err := inspect.Read(bytes.NewReader(file), inspect.Options{}); !errors.Is(err, capture.ErrNotACapture) {
			t.Errorf("%q: %v", file, err)
		}
	}
	_, err := inspect.Read(bytes.NewReader(script.Pcap(layers.LinkTypeIEEE802_11, 0, [][]byte{{1}})), inspect.Options{})
	if err == nil || !strings.Contains(err.Error(), "link type, 105") {
		t.Errorf("Wi-Fi: %v", err)
	}
}

func TestTrafficMarksAndLimits(t *testing.T) {
	w := &script.Wire{}
	session, data := w.Subscriber(1)
	data.Uplink.APNAMBR, data.Downlink.APNAMBR = 4*qos.Mbit, 2*qos.Mbit
	voice := script.Voice(data, 6)
	session.Create(data)
	w.Frames = append(w.Frames, script.UserFrame(script.SGW, data.Downlink.Tunnel, qos.AF21, make([]byte, 100))) // buffered, and sent before the response
	session.Connect(data)
	session.Dedicate(5, voice)
	extended := gtpu.Header{TEID: voice.Uplink.TEID, Sequence: true, Extensions: []gtpu.Extension{{Type: 0xc0, Content: []byte{1, 2}}}}
	for range 2000 { // 3 s, at 4 Mbit/s each way and 53 kbit/s of voice
		w.Frames = append(w.Frames, script.UserFrame(script.SGW, data.Downlink.Tunnel, 0, make([]byte, 750)),
			script.UserFrame(script.ENodeB, data.Uplink.Tunnel, 0, make([]byte, 750)),
			script.UDPFrame(gtpu.IP{Source: script.ENodeB, Destination: script.SGW, TrafficClass: 46<<2 | 1}, gtpu.Port, extended.Append(nil, make([]byte, 10))))
	}
	got := read(t, script.Pcap(layers.LinkTypeEthernet, 500*time.Microsecond, w.Frames), inspect.Options{}).Bearers
	down, up, speech := got[0].Downlink, got[0].Uplink, got[1].Uplink
	if down.Packets != 2001 || down.Bytes != 1_500_100 || down.Marks[qos.AF21] != 1 || down.Marks[0] != 2000 {
		t.Errorf("downlink: %+v", down)
	}
	if speech.Bytes != 20_000 || speech.Marks[qos.EF] != 2000 || speech.Exceeded != nil || up.Exceeded != nil {
		t.Errorf("within their limits: %+v and %+v", speech, up)
	}
	// The burst of 125,000 bytes is spent at 245,000 a second, so after 340 packets. Then 49% of 1,660 are over.
	if len(down.Exceeded) != 1 || down.Exceeded[0].Limit != "apn_ambr" || down.Exceeded[0].Frame/30 != 34 || down.Exceeded[0].Packets/10 != 81 {
		t.Errorf("over its limit: %+v", down.Exceeded)
	}
}

func FuzzRead(f *testing.F) {
	frames, _ := script.Recorded(f, testdata, "one-ue-life")
	f.Add(ethernet(frames[38:60]))
	f.Add(pcapng(f, layers.LinkTypeEthernet, frames[38:60]))
	f.Fuzz(func(t *testing.T, file []byte) { checkUplinks(t, file) })
}

func TestDamagedFiles(t *testing.T) {
	frames, _ := script.Recorded(t, testdata, "one-ue-life")
	frames = [][]byte{frames[38], frames[50], frames[60]}
	files := [][]byte{ethernet(frames), pcapng(t, layers.LinkTypeEthernet, frames)}
	rapid.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		for i := range 10 {
			checkUplinks(t, script.Damage(random, files[i%2]))
		}
	})
}

func checkUplinks(t interface{ Fatalf(string, ...any) }, file []byte) {
	inspection, _ := inspect.Read(bytes.NewReader(file), inspect.Options{All: true})
	uplinks := map[qos.Tunnel]bool{{}: true}
	for _, b := range inspection.Bearers {
		if uplinks[b.Uplink.Tunnel] {
			t.Fatalf("%s is listed twice, or is no tunnel", b.Uplink.Tunnel)
		}
		uplinks[b.Uplink.Tunnel] = true
	}
}
