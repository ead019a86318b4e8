package e2e

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"

	"github.com/firelane-lte/firelane/internal/lab"
)

const wireGuardPort = 51820

// vpnEnd is a host, and its address on the network that carries the VPN.
type vpnEnd struct {
	host    *lab.Namespace
	address netip.Addr
}

// vpn makes a link with a name on both hosts. The caller brings it up, and routes 10.10.0.0/16 or a part of it there.
type vpn func(t *trial, name string, ends [2]vpnEnd)

func wireGuardGo(t *trial, name string, ends [2]vpnEnd) {
	needWireGuardTools(t, "wireguard-go", "wg")
	for _, end := range ends {
		// Its control socket is named after the link, so each host needs a /run of its own.
		shell(t, end.host, "mount -t tmpfs tmpfs /run")
		process, err := end.host.Start(exec.Command("wireguard-go", "--foreground", name))
		lab.Must(t, err)
		if _, err := end.host.Run("timeout", "60", "sh", "-c", "until wg show "+name+"; do sleep 0.05; done"); err != nil {
			t.Fatalf("wireguard-go did not start: %v\n%s", err, process.Output())
		}
	}
	pairWireGuard(t, name, ends)
}

func kernelWireGuard(t *trial, name string, ends [2]vpnEnd) {
	needWireGuardTools(t, "wg")
	for _, end := range ends {
		addLinkOrSkip(t, end.host, name+" type wireguard")
	}
	pairWireGuard(t, name, ends)
}

func pairWireGuard(t *trial, name string, ends [2]vpnEnd) {
	var private, public [2]string
	for i := range ends {
		key, err := ecdh.X25519().GenerateKey(rand.Reader)
		lab.Must(t, err)
		private[i], public[i] = base64.StdEncoding.EncodeToString(key.Bytes()), base64.StdEncoding.EncodeToString(key.PublicKey().Bytes())
	}
	for i, end := range ends {
		file := t.TempDir() + "/key"
		lab.Must(t, os.WriteFile(file, []byte(private[i]), 0o600))
		shell(t, end.host, fmt.Sprintf("wg set %s listen-port %d private-key %s peer %s endpoint %s allowed-ips 10.10.0.0/16",
			name, wireGuardPort, file, public[1-i], netip.AddrPortFrom(ends[1-i].address, wireGuardPort)))
	}
}

// xfrm returns ESP in tunnel mode on an XFRM interface. The algorithms are written as `ip xfrm state` takes them.
func xfrm(algorithms string) vpn {
	return func(t *trial, name string, ends [2]vpnEnd) {
		for i, end := range ends {
			addLinkOrSkip(t, end.host, name+" type xfrm dev lo if_id 7")
			for direction, from := range map[string]int{"out": i, "in": 1 - i} {
				path := fmt.Sprintf("src %s dst %s proto esp", ends[from].address, ends[1-from].address)
				shell(t, end.host, fmt.Sprintf("ip xfrm state add %s spi %d mode tunnel if_id 7 flag af-unspec %s", path, 1000+from, algorithms))
				shell(t, end.host, fmt.Sprintf("ip xfrm policy add src 0.0.0.0/0 dst 0.0.0.0/0 dir %s if_id 7 tmpl %s mode tunnel", direction, path))
			}
		}
	}
}

func exampleKey(size int) string { return "0x" + strings.Repeat("5a", size) }

// addLinkOrSkip skips even where kernel tests are required, since Firelane needs no such link.
func addLinkOrSkip(t *trial, host *lab.Namespace, link string) {
	_, err := host.Run("sh", "-c", "ip link add "+link)
	if err != nil && strings.Contains(err.Error(), "Unknown device type") {
		t.Skipf("this kernel lacks the link, which `make test-kernels KERNEL_TESTS=./testbed/e2e RUN=Tunnel` has: %v", err)
	}
	lab.Must(t, err)
}

func needWireGuardTools(t *trial, commands ...string) {
	for _, command := range commands {
		if _, err := exec.LookPath(command); err != nil {
			t.Skipf("%v (apt-get install wireguard-go wireguard-tools)", err)
		}
	}
}
