// Package guest runs a script on another Linux kernel, under QEMU's emulation.
//
// The guest sees the host's files, and what it writes is thrown away. It has no network device.
package guest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	qemu     = "qemu-system-x86_64"
	packages = "apt-get install qemu-system-x86 linux-image-amd64 busybox-static kmod"

	insideVariable = "FIRELANE_GUEST"
)

// Inside reports whether this process runs in a guest.
func Inside() bool { return os.Getenv(insideVariable) == "1" }

// Quote makes words safe for a script's command line.
func Quote(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return strings.Join(quoted, " ")
}

// Run boots the kernel and runs a shell script as root, with this process's PATH.
// It returns an error unless the script exits with 0. The end of ctx ends the guest.
func (k Kernel) Run(ctx context.Context, script string, console io.Writer) error {
	if _, err := exec.LookPath(qemu); err != nil {
		return fmt.Errorf("%w (%s)", err, packages)
	}
	dir, err := os.MkdirTemp("", "firelane-guest-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	script = fmt.Sprintf("export %s=1 HOME=/root PATH=%s\n%s\n", insideVariable, Quote(os.Getenv("PATH")), script)
	initramfs, err := k.writeInitramfs(ctx, dir, script)
	if err != nil {
		return err
	}
	statusFile := filepath.Join(dir, "status")
	// Emulation takes all the CPU that it is given, so it yields to the rest of the machine.
	cmd := exec.CommandContext(ctx, "nice", qemu,
		"-accel", "tcg", "-cpu", "Nehalem", "-smp", "2", "-m", "4G",
		"-nodefaults", "-nic", "none", "-display", "none", "-no-reboot",
		"-kernel", k.Image, "-initrd", initramfs,
		"-append", "console=ttyS0 quiet loglevel=3 panic=-1 oops=panic mitigations=off no_timer_check",
		"-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
		"-serial", "stdio", "-serial", "file:"+statusFile)
	cmd.Stdout, cmd.Stderr = console, console
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("run Linux %s in QEMU: %w", k.Release, errors.Join(ctx.Err(), err))
	}
	status, err := os.ReadFile(statusFile)
	if err != nil {
		return err
	}
	switch code := strings.TrimSpace(string(status)); code {
	case "0":
		return nil
	case "":
		return fmt.Errorf("the guest with Linux %s stopped before its work was done", k.Release)
	default:
		return fmt.Errorf("failed on Linux %s, with exit status %s", k.Release, code)
	}
}
