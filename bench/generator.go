package main

import (
	"errors"
	"math/rand/v2"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/internal/gtpu"
)

// load is a mix of inner packet sizes.
type load struct {
	Name  string
	sizes []int
}

var loads = []load{
	{"64 bytes", []int{64}},
	{"IMIX", []int{40, 40, 40, 40, 40, 40, 40, 576, 576, 576, 576, 1400}},
	{"1,400 bytes", []int{1400}},
}

// message is struct mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

// generator sends as a gateway does, through one non-blocking UDP socket. Its messages are built beforehand
// and sent in batches, so that nearly all its time goes to the kernel's path.
type generator struct {
	socket   int
	messages []message
}

const messagesPerCall = 256

func newGenerator(b *bed, mix load, bearers []int) (*generator, error) {
	g := &generator{messages: make([]message, 32*messagesPerCall)}
	random := rand.New(rand.NewPCG(1, 2))
	for i := range g.messages {
		_, tunnel := b.tunnels(bearers[random.IntN(len(bearers))])
		payload := gtpu.Header{TEID: tunnel.TEID}.Append(nil, innerPacket(mix.sizes[random.IntN(len(mix.sizes))]))
		address := &unix.RawSockaddrInet4{Family: unix.AF_INET, Port: gtpu.Port>>8 | gtpu.Port&0xff<<8, Addr: tunnel.Address.As4()}
		data := &unix.Iovec{Base: &payload[0]}
		data.SetLen(len(payload))
		g.messages[i].header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(address)), Namelen: unix.SizeofSockaddrInet4, Iov: data, Iovlen: 1}
	}
	return g, b.host.Do(func() (err error) {
		g.socket, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
}

func (g *generator) close() { unix.Close(g.socket) }

// send sends for a while, and returns how long it spent between its system calls.
func (g *generator) send(period time.Duration) (own time.Duration, err error) {
	start := time.Now()
	for next, returned := 0, start; returned.Sub(start) < period; next = (next + messagesPerCall) % len(g.messages) {
		own += time.Since(returned)
		_, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(g.socket), uintptr(unsafe.Pointer(&g.messages[next])), messagesPerCall, 0, 0, 0)
		if returned = time.Now(); errno != 0 && !errors.Is(errno, unix.EAGAIN) && !errors.Is(errno, unix.EINTR) {
			return own, errno
		}
	}
	return own, nil
}
