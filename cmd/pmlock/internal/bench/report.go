package bench

import (
	"slices"
	"time"
)

// Report is the outcome of Run. Its JSON form is that of pmlock bench --json.
type Report struct {
	Machine  string            `json:"machine"`
	Rounds   int               `json:"rounds"`
	Duration time.Duration     `json:"duration_ns"`
	Limit    time.Duration     `json:"limit_ns"`
	Pinned   bool              `json:"pinned"`
	Loads    []Result          `json:"loads"`
	Results  []Result          `json:"results"` // of the tight loops
	Cases    []Case            `json:"cases"`
	Probes   map[string]Spread `json:"probes"`
	Skipped  map[string]string `json:"skipped"` // why a lock, case or probe is absent
	CutOff   []string          `json:"cut_off"` // the measurements that reached the limit

	Targets    []Verdict `json:"targets"`
	Unmeasured int       `json:"targets_not_measured"`
}

// Verdict is how the run did against one target. Its texts are for people.
type Verdict struct {
	Part     string `json:"part"`
	What     string `json:"what"`
	Measured string `json:"measured"`
	Goal     string `json:"goal"`
	Met      bool   `json:"met"`
}

// Trial is one lock under one load.
type Trial struct {
	Lock string `json:"lock"`
	Load
}

// Result is what a trial measured. A figure is nil if the trial was cut off before it.
type Result struct {
	Trial
	Throughput *Spread `json:"passages_per_second,omitempty"`
	P50        *Spread `json:"p50_wait_ns,omitempty"`
	P99        *Spread `json:"p99_wait_ns,omitempty"`
	P999       *Spread `json:"p999_wait_ns,omitempty"`
	Worst      *Spread `json:"worst_wait_ns,omitempty"`
	LeastShare *Spread `json:"least_share,omitempty"` // 1 is an equal share
	Cores      *Spread `json:"cpu_cores,omitempty"`
}

// Case is what one lock did in one case.
type Case struct {
	Name    string            `json:"case"`
	Lock    string            `json:"lock"`
	Figures map[string]Spread `json:"figures"`
}

// Spread describes one figure over all rounds.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

func (r *Result) fields() map[string]**Spread {
	return map[string]**Spread{
		figureRate: &r.Throughput, figureP50: &r.P50, figureP99: &r.P99, figureP999: &r.P999,
		figureWorst: &r.Worst, figureShare: &r.LeastShare, figureCores: &r.Cores,
	}
}

func resultOf(trial Trial, figures map[string]Spread) Result {
	r := Result{Trial: trial}
	for figure, spread := range figures {
		*r.fields()[figure] = &spread
	}
	return r
}

// row is a Result or a Case, as tables and targets see them.
type row struct {
	lock    string
	figures map[string]Spread
}

func (r Result) row() row {
	figures := map[string]Spread{}
	for figure, field := range r.fields() {
		if *field != nil {
			figures[figure] = **field
		}
	}
	if rate := r.Throughput; rate != nil && rate.Min > 0 {
		figures[figurePeriod] = Spread{Median: 1e9 / rate.Median, Min: 1e9 / rate.Max, Max: 1e9 / rate.Min}
	}
	return row{r.Lock, figures}
}

// rows returns what each lock did under the conditions of a load, or in a case.
func (r *Report) rows(conditions string) (rows []row) {
	for _, result := range slices.Concat(r.Loads, r.Results) {
		if result.conditions() == conditions {
			rows = append(rows, result.row())
		}
	}
	for _, c := range r.Cases {
		if c.Name == conditions {
			rows = append(rows, row{c.Lock, c.Figures})
		}
	}
	return rows
}

// loadsOf returns each load once.
func loadsOf(results []Result) (all []Load) {
	for _, result := range results {
		all = append(all, result.Load)
	}
	return slices.Compact(all)
}
