package lab

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

func TestVethCarriesPacketsAtOnce(t *testing.T) {
	a, b := Host(t), Host(t)
	Must(t, Veth(
		End{a, "left", []string{"10.10.0.1/24", "fd00:10::1/64"}},
		End{b, "right", []string{"10.10.0.2/24", "fd00:10::2/64"}},
		VethOptions{MTU: 2000, Queues: 4}))
	for _, address := range []string{"10.10.0.2:2152", "[fd00:10::2]:2152"} {
		receiver, err := b.ListenUDP(address)
		Must(t, err)
		defer receiver.Close()
		sender, err := a.ListenUDP("[::]:0")
		Must(t, err)
		defer sender.Close()
		_, err = sender.WriteToUDPAddrPort([]byte("hello"), netip.MustParseAddrPort(address))
		Must(t, err)
		Must(t, receiver.SetReadDeadline(time.Now().Add(5*time.Second)))
		if n, err := receiver.Read(make([]byte, 16)); n != len("hello") {
			t.Errorf("%s received %d bytes: %v", address, n, err)
		}
	}
	link, err := b.Link("right")
	Must(t, err)
	if attrs := link.Attrs(); attrs.MTU != 2000 || attrs.NumTxQueues != 4 {
		t.Errorf("the far end has MTU %d and %d queues, want 2000 and 4", attrs.MTU, attrs.NumTxQueues)
	}
}

func TestLinksAndMountsStayInside(t *testing.T) {
	ns := Host(t)
	tun, err := ns.Tun("inside0")
	Must(t, err)
	defer tun.Close()
	Must(t, ns.Do(func() error {
		_, err := net.InterfaceByName("inside0")
		return err
	}))
	if _, err := net.InterfaceByName("inside0"); err == nil {
		t.Error("the link shows outside the namespace")
	}
	dir := t.TempDir()
	output, err := ns.Run("sh", "-c", `mount -t tmpfs none "$0" && touch "$0/file" && ls /sys/class/net`, dir)
	Must(t, err)
	if !strings.Contains(output, "inside0") {
		t.Errorf("a child's /sys lists %q, want the namespace's links", output)
	}
	if _, err := ns.Run("ls", dir+"/file"); err != nil {
		t.Errorf("a later child does not see the mount: %v", err)
	}
	if _, err := os.Stat(dir + "/file"); err == nil {
		t.Error("the mount shows outside the namespace")
	}
}

func TestChildrenDieWithTheNamespace(t *testing.T) {
	ns := Host(t)
	child, err := ns.Start(exec.Command("sleep", "60"))
	Must(t, err)
	ns.Close()
	select {
	case <-child.Done():
	case <-time.After(10 * time.Second):
		child.Kill()
		t.Error("the child outlived its namespace")
	}
}
