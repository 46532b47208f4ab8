// What is an outlier. A point is judged once, by the alarm line of its time, as its incident was.
// Every panel goes by that judgement, so they agree after the line has been moved.

// A report keeps its scores to about this precision.
const ROUNDING = 1e-6;

/** Whether today's line would judge a point otherwise. @param {Point} point @param {number} threshold */
export const judgedOtherwise = ({ score, outlier }, threshold) =>
  score != null && (outlier ? score < threshold - ROUNDING : score > threshold + ROUNDING);

/** A score moved, if need be, to the side of the line on which its point was judged.
 * @param {Point} point @param {number} threshold */
export function judgedScore(point, threshold) {
  if (!judgedOtherwise(point, threshold)) return point.score;
  return point.outlier ? threshold + ROUNDING : threshold;
}
