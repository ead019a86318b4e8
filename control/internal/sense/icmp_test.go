package sense

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"
)

// replyTo returns the ICMP message that answers a request.
func replyTo(ipv6 bool, request []byte) []byte {
	reply := bytes.Clone(request)
	if reply[0] = echoReply6; !ipv6 {
		reply[0], reply[2], reply[3] = echoReply4, 0, 0
		binary.BigEndian.PutUint16(reply[2:], checksum(reply))
	}
	return reply
}

// withHeader puts an IPv4 header of that many words before a message.
func withHeader(words int, message []byte) []byte {
	header := make([]byte, 4*words)
	header[0] = 0x40 | byte(words)
	return append(header, message...)
}

func TestEchoRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		payload := nonce(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "nonce"))
		id, sequence := rapid.Uint16().Draw(t, "id"), rapid.Uint16().Draw(t, "sequence")
		request := echoRequest(false, id, sequence, payload)
		want := gopacket.NewSerializeBuffer()
		echo := &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0), Id: id, Seq: sequence}
		err := gopacket.SerializeLayers(want, gopacket.SerializeOptions{ComputeChecksums: true}, echo, gopacket.Payload(payload[:]))
		if err != nil || !bytes.Equal(request, want.Bytes()) {
			t.Fatalf("the request is %x, and gopacket's %x (%v)", request, want.Bytes(), err)
		}

		words := rapid.IntRange(5, 15).Draw(t, "header words")
		reply := withHeader(words, replyTo(false, request))
		if got, ok := parseReply(false, reply); !ok || got.nonce != payload {
			t.Fatalf("the reply reads as %x, %v", got, ok)
		}
		if _, ok := parseReply(false, withHeader(words, request)); ok {
			t.Fatal("a request reads as a reply")
		}
		if _, ok := parseReply(false, reply[:rapid.IntRange(0, len(reply)-1).Draw(t, "length")]); ok {
			t.Fatal("part of a reply reads as one")
		}
		reply[rapid.IntRange(4*words, len(reply)-1).Draw(t, "damaged byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if _, ok := parseReply(false, reply); ok {
			t.Fatal("a damaged reply reads as one")
		}
	})
}

func FuzzParseReply(f *testing.F) {
	f.Add(false, withHeader(5, replyTo(false, echoRequest(false, 1, 2, nonce{3}))))
	f.Add(true, replyTo(true, echoRequest(true, 1, 2, nonce{3})))
	query, _ := timestampQuery(1, nonce{3})
	query[0], query[2], query[3] = timestampReply, 0, 0
	binary.BigEndian.PutUint16(query[2:], checksum(query))
	f.Add(false, withHeader(5, query))
	f.Fuzz(func(t *testing.T, ipv6 bool, packet []byte) {
		if r, ok := parseReply(ipv6, packet); ok && !bytes.Contains(packet, bytes.TrimRight(r.nonce[:], "\x00")) {
			t.Errorf("%x does not hold its nonce %x", packet, r.nonce)
		}
	})
}
