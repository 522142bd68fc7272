// Figures as the operator reads them. Unknown is a dash, and never zero.

const known = (format) => (value, ...rest) => (value == null ? "–" : format(value, ...rest));
const twoDigits = (value) => String(Math.floor(value)).padStart(2, "0");

export const fixed = known((value, digits) => value.toFixed(digits).replace(/^-(?=[0.]+$)/, ""));
export const count = known((value) => Math.round(value).toLocaleString("en-US"));
export const metres = known((m) => (m < 1 ? `${(m * 100).toFixed(m < 0.1 ? 1 : 0)} cm` : `${m.toFixed(1)} m`));
export const distance = known((m) => (m < 999.5 ? `${Math.round(m)} m` : `${(m / 1000).toFixed(m < 99_950 ? 1 : 0)} km`));
export const bearing = known((deg) => `${String((Math.round(deg) + 360) % 360 || 360).padStart(3, "0")}°`);
export const minutes = known((min) => (min < 1000 ? `${Math.floor(min)} min` : `${count(min / 60)} h`));
export const bytes = known((size) => (size < 1e9 ? `${count(size / 1e6)} MB` : `${(size / 1e9).toFixed(1)} GB`));
export const duration = known((s) => `${Math.floor(s / 60)}:${twoDigits(s % 60)}`);
export const timeOfDay = known((s) => [(s / 3600) % 24, (s / 60) % 60, s % 60].map(twoDigits).join(":"));
export const lastPart = (path) => path?.split("/").at(-1) ?? "";
export const sum = (values) => values.reduce((total, value) => total + value, 0);

export const interval = known((s) => {
  if (s < 1e-3) return `${(s * 1e6).toFixed(s < 1e-5 ? 1 : 0)} µs`;
  return s < 1 ? `${(s * 1e3).toFixed(0)} ms` : `${s.toFixed(1)} s`;
});
