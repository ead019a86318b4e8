package sense

import (
	"math"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/internal/lab"
)

var loopback4, loopback6 = netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()

// answers collects the round trips that a prober reports.
type answers []float64

func (a *answers) add(rtt, _ float64) { *a = append(*a, rtt) }

func proberOn(t *testing.T, host *lab.Namespace, target netip.Addr, got *answers) *prober {
	p := newProber()
	t.Cleanup(p.close)
	lab.Must(t, host.Do(func() error { return p.echo(target, 0, got.add) }))
	return p
}

func TestReplyIsTimedByTheKernel(t *testing.T) {
	const unread = 300 * time.Millisecond
	for _, target := range []netip.Addr{loopback4, loopback6} {
		var got answers
		p := proberOn(t, lab.Host(t), target, &got)
		// The kernel turns its timestamps on a moment after the first socket asks for them.
		time.Sleep(unread / 10)
		lab.Must(t, p.echo(target, 1, got.add))
		time.Sleep(unread)
		if p.receive(); len(got) != 2 || got[1] <= 0 || got[1] >= unread.Seconds() {
			t.Errorf("%s: the round trips are %v, after the replies lay unread for %s", target, got, unread)
		}
	}
}

func TestTimestampGivesTheTargetsClock(t *testing.T) {
	p, clock := newProber(), -1.0
	defer p.close()
	lab.Must(t, lab.Host(t).Do(func() error { return p.timestamp(loopback4, func(_, seconds float64) { clock = seconds }) }))
	const day = 24 * 60 * 60
	eventually(t, "a reply comes", func() bool { p.receive(); return clock >= 0 })
	if behind := math.Mod(float64(time.Now().Unix()%day+1)-clock+day, day); behind > 30 {
		t.Errorf("the target's clock reads %.3f, which is %.3f s before now", clock, behind)
	}
}

func TestOnlyTheTargetsFirstReplyCounts(t *testing.T) {
	host := lab.Host(t)
	lab.Must(t, host.Sysctl("net/ipv4/icmp_echo_ignore_all", "1"))
	listen := func(address string) (conn net.PacketConn) {
		lab.Must(t, host.Do(func() (err error) { conn, err = net.ListenPacket("ip4:icmp", address); return err }))
		t.Cleanup(func() { conn.Close() })
		lab.Must(t, conn.SetDeadline(time.Now().Add(5*time.Second)))
		return conn
	}
	target, other := listen("127.0.0.1"), listen("127.0.0.2")
	var got answers
	p := proberOn(t, host, loopback4, &got)
	request := make([]byte, 100)
	n, _, err := target.ReadFrom(request)
	lab.Must(t, err)
	genuine := replyTo(false, request[:n])

	for _, c := range []struct {
		name  string
		from  net.PacketConn
		reply []byte
		want  int
	}{
		{"a guessed payload", target, replyTo(false, echoRequest(false, p.id, 0, nonce{})), 0},
		{"another sender", other, genuine, 0},
		{"the reply", target, genuine, 1},
		{"the reply again", target, genuine, 1},
	} {
		_, err := c.from.WriteTo(c.reply, &net.IPAddr{IP: loopback4.AsSlice()})
		lab.Must(t, err)
		time.Sleep(20 * time.Millisecond)
		if p.receive(); len(got) != c.want {
			t.Errorf("after %s, %d replies count, want %d", c.name, len(got), c.want)
		}
	}
}

// The packaged unit leaves the agent CAP_NET_ADMIN and CAP_NET_RAW.
func TestSocketNeedsOnlyTheUnitsCapabilities(t *testing.T) {
	lab.NeedKernel(t)
	openWith := func(capabilities uint32) error {
		result := make(chan error)
		go func() {
			runtime.LockOSThread() // for good, so that the thread ends with the goroutine
			sets := [2]unix.CapUserData{{Effective: capabilities, Permitted: capabilities}}
			err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
			if err == nil {
				var s *socket
				if s, err = openSocket(false); err == nil {
					s.close()
				}
			}
			result <- err
		}()
		return <-result
	}
	lab.Must(t, openWith(1<<unix.CAP_NET_ADMIN|1<<unix.CAP_NET_RAW))
	if err := openWith(1 << unix.CAP_NET_ADMIN); err == nil || !strings.Contains(err.Error(), "CAP_NET_RAW") {
		t.Errorf("without CAP_NET_RAW the error is %v", err)
	}
}
