package guest

import (
	"context"
	"debug/elf"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// debianKernels matches the images of Debian 12, but not its cloud and real-time flavours.
const debianKernels = "/boot/vmlinuz-6.1.*[0-9]-amd64"

// rootModules are what the guest needs to reach the host's files. It loads the others from there.
var rootModules = []string{"virtio_pci", "9pnet_virtio", "9p", "overlay"}

//go:embed init.sh
var initScript []byte

// Kernel is an installed or unpacked kernel package.
type Kernel struct {
	Image, Release string
	// root holds boot/ and lib/modules/.
	root string
}

// FindKernel returns the image that $FIRELANE_KERNEL names, or else an installed 6.1 of Debian's.
func FindKernel() (Kernel, error) {
	image := os.Getenv("FIRELANE_KERNEL")
	if image == "" {
		images, _ := filepath.Glob(debianKernels) // fails only on a bad pattern
		if len(images) == 0 {
			return Kernel{}, fmt.Errorf("no kernel matches %s: install one (%s) or set FIRELANE_KERNEL", debianKernels, packages)
		}
		image = images[len(images)-1]
	}
	image, err := filepath.Abs(image)
	if err != nil {
		return Kernel{}, err
	}
	release, named := strings.CutPrefix(filepath.Base(image), "vmlinuz-")
	if !named {
		return Kernel{}, fmt.Errorf("FIRELANE_KERNEL is %s, and must be a path such as /boot/vmlinuz-RELEASE", image)
	}
	if _, err := os.Stat(image); err != nil {
		return Kernel{}, fmt.Errorf("find the guest's kernel: %w", err)
	}
	return Kernel{Image: image, Release: release, root: filepath.Dir(filepath.Dir(image))}, nil
}

// writeInitramfs packs busybox, the root modules and the script into an archive in dir.
func (k Kernel) writeInitramfs(ctx context.Context, dir, script string) (string, error) {
	busybox, err := staticBusybox()
	if err != nil {
		return "", err
	}
	modules, err := k.moduleFiles(ctx)
	if err != nil {
		return "", err
	}
	files := map[string][]byte{
		"init":    initScript,
		"script":  []byte(script),
		"modules": []byte(filepath.Join(k.root, "lib", "modules", k.Release)),
	}
	if files["busybox"], err = os.ReadFile(busybox); err != nil {
		return "", err
	}
	for i, module := range modules {
		// The number keeps the order in which they must be loaded.
		if files[fmt.Sprintf("module-%02d-%s", i, filepath.Base(module))], err = os.ReadFile(module); err != nil {
			return "", err
		}
	}
	var names strings.Builder
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o700); err != nil {
			return "", err
		}
		names.WriteString(name + "\n")
	}
	pack := exec.CommandContext(ctx, busybox, "cpio", "-o", "-H", "newc")
	pack.Dir, pack.Stdin = dir, strings.NewReader(names.String())
	archive, err := pack.Output()
	if err != nil {
		return "", fmt.Errorf("pack the initramfs with busybox cpio: %w", err)
	}
	path := filepath.Join(dir, "initramfs")
	return path, os.WriteFile(path, archive, 0o600)
}

// moduleFiles lists the root modules, each after those that it depends on.
func (k Kernel) moduleFiles(ctx context.Context) ([]string, error) {
	args := slices.Concat([]string{"--dirname", k.root, "--set-version", k.Release, "--show-depends", "--all"}, rootModules)
	output, err := exec.CommandContext(ctx, "modprobe", args...).CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("find the modules of Linux %s (an unpacked package needs depmod -b %s %[1]s): %[3]w: %s",
			k.Release, k.root, err, output)
	}
	var files []string
	for line := range strings.Lines(string(output)) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == "insmod" && !slices.Contains(files, words[1]) {
			files = append(files, words[1])
		}
	}
	return files, nil
}

func staticBusybox() (string, error) {
	path, err := exec.LookPath("busybox")
	if err != nil {
		return "", fmt.Errorf("%w (%s)", err, packages)
	}
	binary, err := elf.Open(path)
	if err != nil {
		return "", fmt.Errorf("read %s: %w", path, err)
	}
	defer binary.Close()
	if slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		return "", fmt.Errorf("%s needs shared libraries, and the guest starts with none (%s)", path, packages)
	}
	return path, nil
}
