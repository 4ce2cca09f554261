package proxy

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

// scenario is one file of testdata/scenarios, whose README gives the format.
type scenario struct {
	style  dnstest.Style
	subset bool
	blocks map[string][]string
	cases  []*scenarioCase
}

type scenarioCase struct {
	title                  string
	query                  *dns.Msg
	faultyView, fault      string
	asks, outcome, summary string
	records                []string
}

func parseScenario(t *testing.T, text string) *scenario {
	t.Helper()
	s := &scenario{blocks: map[string][]string{}}
	var c *scenarioCase
	var keyword string
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		switch {
		case len(fields) == 0 || fields[0] == "#":
			continue
		case line[0] == ' ' && keyword == "want":
			c.records = append(c.records, strings.Join(fields, " "))
			continue
		case line[0] == ' ':
			s.blocks[keyword][len(s.blocks[keyword])-1] += strings.TrimLeft(line, " ")
			continue
		}
		rest := strings.Join(fields[1:], " ")
		keyword = fields[0]
		switch keyword {
		case "style":
			s.style = dnstest.Style(rest)
		case "subset":
			s.subset = true
		case "both", "secure", "legacy", "unchained", "secure-child", "legacy-child":
			s.blocks[keyword] = append(s.blocks[keyword], "")
		case "query":
			c = &scenarioCase{title: rest, query: dnstest.Query(fields[1], dns.StringToType[fields[2]], strings.HasSuffix(rest, "+do"))}
			s.cases = append(s.cases, c)
		case "with":
			c.faultyView = fields[1]
			c.fault = fields[2]
			c.title += " with " + rest
		case "asks":
			c.asks = rest
		case "outcome":
			c.outcome = rest
		case "want":
			c.summary = rest
		default:
			t.Fatalf("unknown keyword in %q", line)
		}
	}
	if len(s.cases) == 0 {
		t.Fatal("no query")
	}
	return s
}

func (s *scenario) text(blocks ...string) string {
	text := dnstest.Head
	for _, block := range blocks {
		text += strings.Join(s.blocks[block], "")
	}
	return text
}
