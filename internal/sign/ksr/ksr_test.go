package ksr_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/ksr"
	"viewmerge/test/dnstest"
)

const day = 24 * time.Hour

var (
	example = dnstest.Name("example.")
	start   = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

func exchange(t *testing.T) (ksr.Signer, ksr.Series) {
	pairs := dnstest.Must(keys.GeneratePair(t.TempDir(), example, keys.ECDSAP256, start))
	zsk := []wire.Record{pairs[1].Record(3600)}
	signer := ksr.Signer{Keys: pairs, Now: start, Validity: 14 * day, Refresh: 7 * day}
	return signer, ksr.Series{{From: start, Records: zsk}, {From: start.Add(30 * day), Records: zsk}}
}

func TestEachKSKSignsAsItsTimesSay(t *testing.T) {
	signer, request := exchange(t)
	old := signer.Keys[0]
	successor := dnstest.NewKey(t.TempDir(), example, keys.ECDSAP256, true, start.Add(10*day))
	signer.Keys = append(signer.Keys, successor)
	response := dnstest.Must(ksr.Parse(ksr.Response, "", dnstest.Must(signer.Sign(request)).Text(ksr.Response, start)))
	var got []string
	for _, b := range response {
		cds, _ := b.Set(wire.TypeCDS)
		got = append(got, fmt.Sprint(b.From.Sub(start).Hours()/24, ":", len(b.KSKs()), successor.MatchesDS(cds[0].Data)))
		if !b.KSKs().Meets(dnssec.KeySet{old.Key}) || b.Expires().Sub(b.From) != 14*day {
			t.Errorf("%s: signed by %s until %v", &b, b.KSKs(), b.Expires())
		}
	}
	if want := "0:1 false, 7:1 false, 10:2 true, 17:2 true, 24:2 true, 30:2 true"; strings.Join(got, ", ") != want {
		t.Errorf("the bundles are %q", got)
	}
}

func TestARequestThatCannotBeAnsweredIsRefused(t *testing.T) {
	foreign := func(algorithm keys.Algorithm, ksk bool) func(*ksr.Signer, ksr.Series) {
		return func(_ *ksr.Signer, request ksr.Series) {
			request[1].Records = append(request[1].Records, dnstest.NewKey(t.TempDir(), example, algorithm, ksk, start).Record(3600))
		}
	}
	for want, spoil := range map[string]func(*ksr.Signer, ksr.Series){
		"none of ours":             foreign(keys.ECDSAP256, true),
		"no KSK has the algorithm": foreign(keys.Ed25519, false),
		"no KSK is published":      func(s *ksr.Signer, _ ksr.Series) { s.Keys = s.Keys[1:] },
		"file is missing":          func(s *ksr.Signer, _ ksr.Series) { s.Keys[0].Private = nil },
		"leaves a gap":             func(s *ksr.Signer, _ ksr.Series) { s.Refresh = time.Minute },
		"more than 2000":           func(s *ksr.Signer, _ ksr.Series) { s.Refresh = s.Validity - time.Minute },
	} {
		signer, request := exchange(t)
		spoil(&signer, request)
		_, err := signer.Sign(request)
		dnstest.WantError(t, err, want)
	}
}

func TestFaultsOfATextAreNamed(t *testing.T) {
	_, request := exchange(t)
	text := request.Text(ksr.Request, start)
	lines := strings.SplitAfter(text, "\n")
	for want, spoiled := range map[string]string{
		"is it the right file":                            "",
		"r:1: this comes before":                          lines[1] + text,
		"r:6: there is more after":                        text + text,
		"was cut short":                                   strings.Join(lines[:4], ""),
		`version is "2.0"`:                                strings.ReplaceAll(text, " 1.0 ", " 2.0 "),
		"is not a time":                                   strings.Replace(text, " 1893456000 ", " soon ", 1),
		"before the one above":                            lines[2] + lines[3] + text,
		"there is no DNSKEY":                              lines[0] + lines[4],
		`r:3: ";;\u00a0KeySigningRequest`:                 lines[0] + lines[1] + strings.Replace(lines[2], " ", "\u00a0", 1) + lines[3] + lines[4],
		"a directive":                                     lines[0] + "$INCLUDE other\n" + lines[4],
		"this A record does not belong":                   lines[0] + "example. 1 A 192.0.2.1\n" + lines[4],
		"r:4: there are records of both example. and net": lines[0] + lines[1] + lines[2] + strings.Replace(lines[3], "example.", "net.", 1) + lines[4],
		"more than 64 records":                            lines[0] + strings.Repeat(lines[1], 65) + lines[4],
	} {
		_, err := ksr.Parse(ksr.Request, "r", spoiled)
		dnstest.WantError(t, err, want)
	}
}

func FuzzParse(f *testing.F) {
	pairs := dnstest.Must(keys.GeneratePair(f.TempDir(), example, keys.Ed25519, start))
	signer := ksr.Signer{Keys: pairs, Now: start, Validity: 14 * day, Refresh: 7 * day}
	f.Add(dnstest.Must(signer.Sign(ksr.Series{{From: start, Records: []wire.Record{pairs[1].Record(60)}}})).Text(ksr.Response, start))
	f.Fuzz(func(t *testing.T, text string) {
		response, err := ksr.Parse(ksr.Response, "", text)
		if err != nil || response.Verify() != nil {
			return
		}
		again := dnstest.Must(ksr.Parse(ksr.Response, "", response.Text(ksr.Response, start)))
		if len(again) != len(response) || !again.Last().Equal(response.Last()) {
			t.Errorf("%q is written as another response", text)
		}
	})
}
