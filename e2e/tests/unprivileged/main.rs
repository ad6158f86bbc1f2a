//! Tests of the manual, the chart and the alerts that need no root and no lab, so that `make check`
//! can run them.

mod alerts;
mod chart_values;
mod manual;
