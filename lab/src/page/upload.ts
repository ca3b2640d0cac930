/** Take files from the picker, from a drop on the lab, and from the clipboard. */

export function acceptFiles(
  root: HTMLElement,
  picker: HTMLInputElement,
  open: (file: File) => void,
): void {
  const openFirst = (files: FileList | null | undefined): void => {
    if (files?.length) open(files[0]);
  };
  picker.addEventListener("change", () => {
    openFirst(picker.files);
    picker.value = ""; // So that the same file can be chosen again.
  });
  document.addEventListener("paste", (event) => openFirst(event.clipboardData?.files));
  // The whole page takes the drop, since the browser would leave it to show a file that misses.
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    root.classList.add("lab-dropping");
  });
  document.addEventListener("dragleave", () => root.classList.remove("lab-dropping"));
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    root.classList.remove("lab-dropping");
    openFirst(event.dataTransfer?.files);
  });
}
