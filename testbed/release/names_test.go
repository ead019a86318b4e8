package release

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

func TestCommandsAndFlagsAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, current build) {
		before, after := facts{}, facts{}
		lab.Must(t, before.addCommand(released.binary))
		lab.Must(t, after.addCommand(current.binary))
		wantKept(t, before, after, tolerance{}, "firelane sites set", "firelane sites set --downlink", "firelane status --json", "firelane -v")
	})
}

var (
	subcommandLine = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) +[A-Z]`)
	flagLine       = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)? .*?( \(default .*\))?$`)
)

// addCommand adds a command, its flags and its subcommands, as --help lists them.
func (f facts) addCommand(binary string, words ...string) error {
	help, err := run("", binary, append(slices.Clone(words), "--help")...)
	if err != nil {
		return err
	}
	name := strings.Join(append([]string{"firelane"}, words...), " ")
	f[name] = "a command"
	_, help, _ = strings.Cut(help, "Usage:")
	for _, flag := range flagLine.FindAllStringSubmatch(help, -1) {
		short, long, value, preset := flag[1], flag[2], flag[3], flag[4]
		f[name+" "+long] = "a switch" + preset
		if value != "" {
			f[name+" "+long] = "takes a value" + preset
		}
		if short != "" {
			f[name+" "+short] = long
		}
	}
	for _, subcommand := range subcommandLine.FindAllStringSubmatch(help, -1) {
		if err := f.addCommand(binary, append(slices.Clone(words), subcommand[1])...); err != nil {
			return err
		}
	}
	return nil
}

func TestImportableNamesAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, current build) {
		before, after := loadModule(t, released.source), loadModule(t, current.source)
		names := before.importableTypes()
		wantKept(t, before.goAPI(names), after.goAPI(names), tolerance{},
			"dataplane.Open", "dataplane.Plane.Close", "dataplane/qos.Bearer.IMSI", "control.Check(result 0).Remedy")
	})
}

func TestConfigKeysAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, current build) {
		before, after := loadModule(t, released.source).configKeys(t), loadModule(t, current.source).configKeys(t)
		wantNoNewDemands(t, before, after)
		wantKept(t, before, after, tolerance{}, "store.key", "sites[].floor", "qcis.*.lane")
	})
}

func TestCapturesAreReadAlike(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, current build) {
		captures, err := run(released.source, "find", ".", "-name", "*.pcap.gz")
		lab.Must(t, err)
		read := func(b build) facts {
			found := facts{}
			for _, capture := range strings.Fields(captures) {
				rows, err := run(released.source, b.binary, "inspect", capture, "--all", "--json")
				lab.Must(t, err)
				lab.Must(t, found.addJSON(capture[strings.LastIndex(capture, "/")+1:], rows))
			}
			return found
		}
		wantKept(t, read(released), read(current), tolerance{}, "many-ues.pcap.gz.length")
	})
}
