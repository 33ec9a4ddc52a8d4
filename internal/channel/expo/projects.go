package expo

// maxRemembered bounds the memory at some tens of megabytes. A device that was
// forgotten costs one refused request.
const maxRemembered = 250_000

// projects remembers what Expo has said of whose devices are whose. Most apps
// have one project and a few strays, so it keeps only the strays.
type projects struct {
	usual  string
	others map[string]string
}

// of returns "" for a device of the usual project, or of an unknown one.
func (p *projects) of(device string) string { return p.others[device] }

func (p *projects) learn(projectOf map[string]string) {
	if p.usual == "" {
		p.others = map[string]string{}
		counts := map[string]int{}
		for _, project := range projectOf {
			if counts[project]++; counts[project] > counts[p.usual] {
				p.usual = project
			}
		}
	}
	for device, project := range projectOf {
		if delete(p.others, device); project == p.usual {
			continue
		}
		if len(p.others) == maxRemembered {
			for forgotten := range p.others {
				delete(p.others, forgotten)
				break
			}
		}
		p.others[device] = project
	}
}
