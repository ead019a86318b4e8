// Package capture reads pcap and pcapng files, gzipped or not.
package capture

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxFrame is the longest frame that is read. Some writers state a snap length and then exceed it.
const maxFrame = 1 << 20

// ErrNotACapture is returned for anything but pcap and pcapng.
var ErrNotACapture = errors.New("it is not a capture in pcap or pcapng format")

// Frame is one captured frame. Its data is good until the next is read.
type Frame struct {
	// Number counts from 1, as Wireshark does.
	Number int
	Time   time.Time
	Link   layers.LinkType
	Data   []byte
	// Shortened says that the snap length cut the frame.
	Shortened bool
}

// DamageError says that a capture is cut off or damaged. The frames before the damage have been read.
type DamageError struct {
	Frames int
	Cause  error
}

func (e *DamageError) Error() string {
	if errors.Is(e.Cause, io.ErrUnexpectedEOF) {
		return fmt.Sprintf("the capture is cut off after frame %d", e.Frames)
	}
	return fmt.Sprintf("the capture is damaged after frame %d (%v)", e.Frames, e.Cause)
}

type source interface {
	ZeroCopyReadPacketData() ([]byte, gopacket.CaptureInfo, error)
	LinkType() layers.LinkType
}

// Read gives each frame to take, in order.
func Read(input io.Reader, take func(Frame)) error {
	frames, err := open(input)
	if err != nil {
		return err
	}
	for number := 1; ; number++ {
		data, info, err := frames.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 { // a frame's header, and nothing after it
			err = io.ErrUnexpectedEOF
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return &DamageError{number - 1, err}
		}
		link := frames.LinkType()
		if len(info.AncillaryData) > 0 {
			link, _ = info.AncillaryData[0].(layers.LinkType)
		}
		take(Frame{number, info.Timestamp, link, data, info.Length > len(data)})
	}
}

func open(input io.Reader) (source, error) {
	const bufferSize = 1 << 16
	buffered := bufio.NewReaderSize(input, bufferSize)
	magic, err := buffered.Peek(4)
	if len(magic) >= 2 && string(magic[:2]) == "\x1f\x8b" {
		unzipped, zipErr := gzip.NewReader(buffered)
		if zipErr != nil {
			return nil, ErrNotACapture
		}
		buffered = bufio.NewReaderSize(unzipped, bufferSize)
		magic, err = buffered.Peek(4)
	}
	var frames source
	switch string(magic) {
	case "\x0a\x0d\x0d\x0a":
		frames, err = pcapgo.NewNgReader(buffered, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
	case "\xd4\xc3\xb2\xa1", "\xa1\xb2\xc3\xd4", "\x4d\x3c\xb2\xa1", "\xa1\xb2\x3c\x4d":
		var reader *pcapgo.Reader
		if reader, err = pcapgo.NewReader(buffered); err == nil {
			reader.SetSnaplen(maxFrame)
		}
		frames = reader
	default:
		if err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, ErrNotACapture
		}
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("the capture's header is cut off or damaged: %w", err)
	}
	return frames, nil
}
