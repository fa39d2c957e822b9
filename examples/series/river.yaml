# The 100-year flood of a made-up river, from 60 years of monthly peaks.
kind: series
name: A river's floods
data: {file: river.csv}
fit: {distribution: gev, block: year, year_starts: 10}
return_periods: [10, 100]
