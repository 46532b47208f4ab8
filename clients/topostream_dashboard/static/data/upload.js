// Sending a recording to the service, and following the job that stores it.

import { ApiError, get } from "./api.js";

const POLL = 400;

/** Post a file. Unlike `fetch`, an XMLHttpRequest tells how much has been sent.
 * @param {URL} url @param {File} file @param {(share: number) => void} sent
 * @param {AbortSignal} signal @returns {Promise<any>} */
export function postFile(url, file, sent, signal) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", url);
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.responseType = "json";
    request.upload.onprogress = (event) => sent(event.loaded / (event.total || 1));
    request.onload = () => {
      const { status, response } = request;
      if (status < 300 && response) resolve(response);
      else reject(new ApiError(status, response?.message ?? `The service answered ${status}.`));
    };
    request.onerror = () =>
      reject(new ApiError(0, "The service did not answer, or the file has changed on disk."));
    request.onabort = () => reject(new ApiError(0, "Cancelled."));
    signal.addEventListener("abort", () => request.abort());
    request.send(file);
  });
}

/** A job's result, once it has one. The job outlives a lost connection, so that is waited out.
 * @param {string} path @param {(share: number, waiting: boolean) => void} progress
 * @param {AbortSignal} signal @returns {Promise<FileSummary>} */
export async function jobResult(path, progress, signal) {
  while (!signal.aborted) {
    const job = await get(path).catch((error) => {
      if (![0, 502, 503, 504].includes(error.status)) throw error;
    });
    if (job?.state === "done") return job.result;
    if (job?.state === "error") throw new ApiError(422, job.error);
    if (job) progress(job.progress, job.waiting);
    await new Promise((resolve) => setTimeout(resolve, POLL));
  }
  throw new ApiError(0, "Cancelled.");
}
