package rollover

import (
	"fmt"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
)

// How far the wanted KSK's DS has come.
const (
	dsMissing = iota
	dsAtParent
	dsEverywhere
)

func TestAdvanceTakesEachSafeStepAndNoOther(t *testing.T) {
	const (
		ksk    = "K1 there none wanted ds, "
		zsk    = ", Z1 there there wanted"
		oldDS  = "K1 there none ds, Z1 there there, "
		old    = "K1 there none, Z1 there there, "
		newest = "Ka there none wanted ds, Za there there wanted"
		stays  = ""
	)
	for rule, c := range map[string]struct {
		before, after string
		ds            int
	}{
		"keys at rest stay": {before: "K1 there none wanted ds" + zsk},

		// RFC 6781 4.1.1.1
		"a new ZSK is published": {
			before: ksk + "Z1 there there, Z2 none none wanted",
			after:  ksk + "Z1 there there, Z2 coming none wanted"},
		"it does not sign until caches have it": {before: ksk + "Z1 there there, Z2 coming none wanted"},
		"then it takes over": {
			before: ksk + "Z1 there there, Z2 there none wanted",
			after:  ksk + "Z1 there going, Z2 there coming wanted"},
		"the old ZSK stays while its signatures are cached": {before: ksk + "Z1 there going, Z2 there there wanted"},
		"then it leaves": {
			before: ksk + "Z1 there none, Z2 there there wanted",
			after:  ksk + "Z1 going none, Z2 there there wanted"},
		"a KSK with both roles hands the data over and stays": {
			before: "K1 there there wanted ds, Z1 there none wanted",
			after:  "K1 there going wanted ds, Z1 there coming wanted"},

		// RFC 6781 4.1.2
		"a new KSK is published": {
			before: "K1 there none ds, K2 none none wanted" + zsk,
			after:  "K1 there none ds, K2 coming none wanted" + zsk},
		"its DS is not asked for until caches have it": {before: "K1 there none ds, K2 coming none wanted" + zsk},
		"then its DS replaces the old": {
			before: "K1 there none ds, K2 there none wanted" + zsk,
			after:  "K1 there none, K2 there none wanted ds" + zsk},
		"the old KSK stays while the old DS is cached": {before: "K1 there none, K2 there none wanted ds" + zsk, ds: dsAtParent},
		"and while a cache lacks the new KSK":          {before: "K1 there none, K2 coming none wanted ds" + zsk, ds: dsEverywhere},
		"then the old KSK leaves": {
			before: "K1 there none, K2 there none wanted ds" + zsk, ds: dsEverywhere,
			after: "K1 going none, K2 there none wanted ds" + zsk},

		"the successor of a compromised KSK is announced once it is published": {
			before: "K1 there none compromised ds, K2 coming none wanted" + zsk,
			after:  "K1 there none compromised, K2 coming none wanted ds" + zsk},
		"a compromised KSK stays until the parent has the new DS": {before: "K1 there none compromised, K2 coming none wanted ds" + zsk},
		"and while it signs the data":                             {before: "K1 there there compromised, K2 coming none wanted ds", ds: dsAtParent},
		"then it leaves at once": {
			before: "K1 there none compromised, K2 coming none wanted ds" + zsk, ds: dsAtParent,
			after: "K1 going none compromised, K2 coming none wanted ds" + zsk},

		// RFC 6781 4.1.4
		"a new algorithm signs first": {
			before: oldDS + "Ka none none wanted, Za none none wanted",
			after:  oldDS + "Ka none none wanted, Za none coming wanted"},
		"its keys wait until caches have its signatures": {before: oldDS + "Ka none none wanted, Za none coming wanted"},
		"then they are published": {
			before: oldDS + "Ka none none wanted, Za none there wanted",
			after:  oldDS + "Ka coming none wanted, Za coming there wanted"},
		"its DS waits for its ZSK too":                   {before: oldDS + "Ka there none wanted, Za coming there wanted"},
		"then its DS is asked for":                       {before: oldDS + "Ka there none wanted, Za there there wanted", after: old + newest},
		"the old algorithm stays while its DS is cached": {before: old + newest, ds: dsAtParent},
		"and while caches lack the new one's signatures": {before: old + "Ka there none wanted ds, Za there coming wanted", ds: dsEverywhere},
		"then its keys leave":                            {before: old + newest, ds: dsEverywhere, after: "K1 going none, Z1 going there, " + newest},
		"it signs while any key of it is cached":         {before: "K1 going none, Z1 none there, " + newest},
		"then it stops":                                  {before: "K1 none none, Z1 none there, " + newest, after: "K1 none none, Z1 none going, " + newest},
	} {
		s := parse(t, c.before)
		s.DS.counting = c.ds >= dsAtParent
		s.dsIsEverywhere = c.ds == dsEverywhere
		s.Advance(now)
		want := c.after
		if want == stays {
			want = c.before
		}
		if got := describe(s); got != want {
			t.Errorf("%s:\n got %s\nwant %s", rule, got, want)
		}
	}
}

func TestACompromisedZSKIsReplacedInOneStep(t *testing.T) {
	for _, c := range []struct{ before, after string }{
		{
			"K1 there none wanted ds, Z1 there there wanted",
			"K1 there none wanted ds, Z1 going going compromised, Z2 coming coming wanted",
		},
		{ // Each algorithm gets a signer, and one that is not published yet stays so.
			"K1 there none ds, Z1 there there, Ka none none wanted, Za none coming wanted",
			"K1 there none ds, Z1 going going compromised, Ka none none wanted, Za none going compromised, Z2 coming coming, Zb none coming wanted",
		},
	} {
		s := parse(t, c.before)
		s.ReplaceZSKs(dnssec.KeySet{named["Z2"], named["Zb"]}[:len(s.DataSigners())], now)
		if got := describe(s); got != c.after || !s.Hurried {
			t.Errorf("got %s (hurried: %t), want %s in a hurry", got, s.Hurried, c.after)
		}
	}
}

func TestWhichRolloversAreDue(t *testing.T) {
	const (
		day    = 24 * time.Hour
		atRest = "K1 there none wanted ds, Z1 there there wanted"
		lead   = time.Hour + time.Second // for caches to get the successor
	)
	policy := Policy{ZSKLifetime: 30 * day, KSKLifetime: 365 * day}
	for name, c := range map[string]struct {
		keys string
		age  time.Duration
		want string
	}{
		"too early":                   {atRest, 30*day - lead - time.Second, "[]"},
		"in time for the ZSK's end":   {atRest, 30*day - lead, "[zsk]"},
		"both":                        {atRest, 365 * day, "[zsk ksk]"},
		"a KSK with both roles":       {"K1 there there wanted ds", 0, "[zsk]"},
		"not twice at once":           {atRest + ", Z2 there going", 365 * day, "[ksk]"},
		"not with an algorithm's end": {atRest + ", Za going there", 365 * day, "[]"},
	} {
		s := parse(t, c.keys)
		s.DNSKEYTTL.TTL = 3600
		for i := range s.Keys {
			s.Keys[i].Activated = now
		}
		if got := fmt.Sprint(s.Due(policy, now.Add(c.age))); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
