const SLOWEST_SHARE = 0.25

/**
 * The settings for the first workload of `remaining`. A run that is behind gets a shorter budget
 * and timeout, and one that is far behind skips the peers, so that the targets are always measured.
 */
export function pace(settings, remaining, elapsedSeconds) {
  const expected = (once) =>
    remaining
      .filter(({ workload }) => Boolean(workload.once) === once)
      .reduce((sum, { workload }) => sum + workload.seconds, 0)
  const share = (60 * settings.minutes - elapsedSeconds - expected(true)) / expected(false)
  if (!(share < 1)) return settings
  return {
    ...settings,
    budget: settings.budget * Math.max(share, SLOWEST_SHARE),
    timeout: settings.timeout * Math.max(share, 2 * SLOWEST_SHARE),
    outOfTime: share < SLOWEST_SHARE,
  }
}
