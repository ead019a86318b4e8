package link

import (
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/nats-io/nats.go"
)

// A value is sent as JSON, compressed if it is large, and in parts if NATS would still refuse it.
const (
	compressAbove = 16 << 10
	partSize      = 512 << 10
	maxParts      = 256
	maxDecoded    = 1 << 30
	maxUnfinished = 32

	documentsPerValue = 1000

	idHeader    = "Firelane-Id"
	partHeader  = "Firelane-Part"
	partsHeader = "Firelane-Parts"
)

// divisible is a value with documents. Many of those are packed as several values, which add up when
// they are decoded into one: growing a buffer for all at once would stall every goroutine.
type divisible interface {
	documents() map[string]Document
	with(map[string]Document) any
}

func pack(value any) ([]byte, error) {
	large, divide := value.(divisible)
	if divide = divide && len(large.documents()) > documentsPerValue; divide {
		value = large.with(nil)
	}
	plain, err := json.Marshal(value)
	if err != nil || !divide && len(plain) <= compressAbove {
		return plain, err
	}
	var packed bytes.Buffer
	packer, err := gzip.NewWriterLevel(&packed, gzip.BestSpeed)
	if err != nil {
		return nil, err
	}
	if _, err = packer.Write(plain); err == nil && divide {
		err = encodeInPieces(json.NewEncoder(packer), large)
	}
	err = errors.Join(err, packer.Close())
	return packed.Bytes(), err
}

func encodeInPieces(values *json.Encoder, large divisible) error {
	some := map[string]Document{}
	for key, document := range large.documents() {
		if len(some) == documentsPerValue {
			if err := values.Encode(large.with(some)); err != nil {
				return err
			}
			clear(some)
		}
		some[key] = document
	}
	return values.Encode(large.with(some))
}

func unpack(data []byte, value any) error {
	if bytes.HasPrefix(data, []byte("{")) {
		return json.Unmarshal(data, value)
	}
	plain, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return err
	}
	values := json.NewDecoder(io.LimitReader(plain, maxDecoded))
	if err := values.Decode(value); err != nil {
		return err
	}
	for {
		if err := values.Decode(value); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func send(conn *nats.Conn, subject string, value any) error {
	data, err := pack(value)
	if err != nil {
		return err
	}
	return sendPacked(conn, subject, data)
}

func sendPacked(conn *nats.Conn, subject string, data []byte) error {
	if len(data) <= partSize {
		return conn.Publish(subject, data)
	}
	id, parts := rand.Text(), (len(data)+partSize-1)/partSize
	if parts > maxParts {
		return fmt.Errorf("%d bytes are more than one message can carry", len(data))
	}
	for part := range parts {
		header := nats.Header{idHeader: {id}, partHeader: {strconv.Itoa(part)}, partsHeader: {strconv.Itoa(parts)}}
		piece := data[part*partSize : min(len(data), (part+1)*partSize)]
		if err := conn.PublishMsg(&nats.Msg{Subject: subject, Header: header, Data: piece}); err != nil {
			return err
		}
	}
	return nil
}

// assembler joins parts, of which each sender's come in order. A value that lost one is never finished.
type assembler map[string][]byte

// add decodes into value, and reports true, once the message completes it.
func (a assembler) add(message *nats.Msg, value any) (bool, error) {
	data := message.Data
	if id := message.Header.Get(idHeader); id != "" {
		part, _ := strconv.Atoi(message.Header.Get(partHeader))
		parts, _ := strconv.Atoi(message.Header.Get(partsHeader))
		earlier := a[id]
		delete(a, id)
		if parts > maxParts || len(earlier) != part*partSize {
			return false, nil
		}
		if data = append(earlier, data...); part+1 < parts {
			if len(a) >= maxUnfinished {
				clear(a)
			}
			a[id] = data
			return false, nil
		}
	}
	err := unpack(data, value)
	return err == nil, err
}
