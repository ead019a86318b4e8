package discover

import (
	"errors"
	"fmt"
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// AboutSensing says what the key sense does.
const AboutSensing = "With sense: true, the agent pings across a site's link, finds what it carries now, and keeps the priorities when it fades."

// canProbe reports whether a site has an address at the far end of its link. An eNodeB's site has only its own.
func (p *Plan) canProbe(site Site, choices Choices) bool {
	return choices.Probe != "" || p.Role != qos.RoleENodeB && site.Network.IsSingleIP()
}

// CheckSensing refuses a choice of sensing that the plan's sites cannot have.
func (p *Plan) CheckSensing(choices Choices) error {
	switch {
	case choices.Probe == "":
		if at := slices.IndexFunc(p.Sites, func(site Site) bool { return !p.canProbe(site, choices) }); at >= 0 && choices.Sense {
			return fmt.Errorf("--sense: site %s has no single address at the far end of its link: name one with --probe", p.Sites[at].Name)
		}
		return nil
	case !choices.Sense:
		return errors.New("--probe needs --sense")
	case len(p.Sites) > 1:
		return fmt.Errorf("--probe: %d sites were found, and each needs its own address: leave the flag out, and edit the file", len(p.Sites))
	}
	if _, err := yamlfile.ParseAddr(choices.Probe); err != nil {
		return fmt.Errorf("--probe: %w", err)
	}
	return nil
}

// SensingNotes say what sensing does, and offer it if it was not chosen.
func (p *Plan) SensingNotes(choices Choices) []string {
	if choices.Sense && len(p.Sites) > 0 {
		return []string{AboutSensing}
	}
	return []string{AboutSensing, "Without it the capacity is only assumed. For microwave or satellite, set it in the file, or give init --sense."}
}

func (p *Plan) writeSensing(site Site, choices Choices, line func(setting, comment string)) {
	indent := "    # "
	if choices.Sense {
		indent = "    "
	}
	line(indent+"sense: true", "follow the link when it fades; the rate above is then the most that it carries")
	if choices.Probe != "" {
		line("    probe: "+scalar(choices.Probe), "")
	} else if !p.canProbe(site, choices) {
		line("    # probe: 192.0.2.1", "sense needs an address at the far end of the link that answers pings")
	}
}
